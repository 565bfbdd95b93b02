// LOAD_BLOCKS reads 64 bytes at offset DX from each of the sixteen pointers at SI,
// and leaves word i of every lane in Z(16+i). It overwrites AX and Z8-Z11.

// LOAD reads a lane's next block. Sixteen streams are more than the processor's
// own prefetcher follows well.
#define LOAD(lane, row) \
	MOVQ       (8*lane)(SI), AX; \
	VMOVDQU32  (AX)(DX*1), row;  \
	PREFETCHT0 256(AX)(DX*1)

// TRANSPOSE_WORDS transposes the 4x4 words in each 128-bit quarter of four registers.
#define TRANSPOSE_WORDS(r0, r1, r2, r3) \
	VPUNPCKLDQ  r1, r0, Z8;  \
	VPUNPCKHDQ  r1, r0, Z9;  \
	VPUNPCKLDQ  r3, r2, Z10; \
	VPUNPCKHDQ  r3, r2, Z11; \
	VPUNPCKLQDQ Z10, Z8, r0; \
	VPUNPCKHQDQ Z10, Z8, r1; \
	VPUNPCKLQDQ Z11, Z9, r2; \
	VPUNPCKHQDQ Z11, Z9, r3

// TRANSPOSE_QUARTERS transposes the 4x4 quarters of four registers.
#define TRANSPOSE_QUARTERS(r0, r1, r2, r3) \
	VSHUFI32X4 $0x44, r1, r0, Z8;  \
	VSHUFI32X4 $0xee, r1, r0, Z9;  \
	VSHUFI32X4 $0x44, r3, r2, Z10; \
	VSHUFI32X4 $0xee, r3, r2, Z11; \
	VSHUFI32X4 $0x88, Z10, Z8, r0; \
	VSHUFI32X4 $0xdd, Z10, Z8, r1; \
	VSHUFI32X4 $0x88, Z11, Z9, r2; \
	VSHUFI32X4 $0xdd, Z11, Z9, r3

#define LOAD_BLOCKS \
	LOAD(0, Z16); \
	LOAD(1, Z17); \
	LOAD(2, Z18); \
	LOAD(3, Z19); \
	TRANSPOSE_WORDS(Z16, Z17, Z18, Z19); \
	LOAD(4, Z20); \
	LOAD(5, Z21); \
	LOAD(6, Z22); \
	LOAD(7, Z23); \
	TRANSPOSE_WORDS(Z20, Z21, Z22, Z23); \
	LOAD(8, Z24); \
	LOAD(9, Z25); \
	LOAD(10, Z26); \
	LOAD(11, Z27); \
	TRANSPOSE_WORDS(Z24, Z25, Z26, Z27); \
	LOAD(12, Z28); \
	LOAD(13, Z29); \
	LOAD(14, Z30); \
	LOAD(15, Z31); \
	TRANSPOSE_WORDS(Z28, Z29, Z30, Z31); \
	TRANSPOSE_QUARTERS(Z16, Z20, Z24, Z28); \
	TRANSPOSE_QUARTERS(Z17, Z21, Z25, Z29); \
	TRANSPOSE_QUARTERS(Z18, Z22, Z26, Z30); \
	TRANSPOSE_QUARTERS(Z19, Z23, Z27, Z31)
