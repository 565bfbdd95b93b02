#include "textflag.h"
#include "lanes_amd64.h"

// SHA-256 (FIPS 180-4) of sixteen messages, one in each 32-bit lane.
//
//	Z0-Z7    the state words a to h
//	Z8-Z11   scratch
//	Z12      the shuffle that makes words big-endian
//	Z16-Z31  the last sixteen words of the schedule

// Truth tables for VPTERNLOGD, whose last operand is also its first input.
#define XOR3     $0x96
#define CHOOSE   $0xca
#define MAJORITY $0xe8

// MIX sets Z8 to x rotated by r1 and r2, and moved by last, all added without carry.
#define MIX(x, r1, r2, last, n) \
	VPRORD     $r1, x, Z8;  \
	VPRORD     $r2, x, Z9;  \
	last       $n, x, Z10;  \
	VPTERNLOGD XOR3, Z10, Z9, Z8

// ROUND leaves the new e in d, and the new a in h.
#define ROUND(a, b, c, d, e, f, g, h, word, i) \
	VPADDD.BCST (4*i)(BX), h, h;      \
	VPADDD      word, h, h;           \
	VMOVDQA32   e, Z11;               \
	VPTERNLOGD  CHOOSE, g, f, Z11;    \
	MIX(e, 6, 11, VPRORD, 25);        \
	VPADDD      Z11, h, h;            \
	VPADDD      Z8, h, h;             \
	VPADDD      h, d, d;              \
	VMOVDQA32   a, Z11;               \
	VPTERNLOGD  MAJORITY, c, b, Z11;  \
	MIX(a, 2, 13, VPRORD, 22);        \
	VPADDD      Z11, h, h;            \
	VPADDD      Z8, h, h

// EXTEND turns the word of sixteen rounds ago into this round's.
#define EXTEND(w16, w15, w7, w2) \
	MIX(w15, 7, 18, VPSRLD, 3);  \
	VPADDD w7, w16, w16;         \
	VPADDD Z8, w16, w16;         \
	MIX(w2, 17, 19, VPSRLD, 10); \
	VPADDD Z8, w16, w16

#define SWAP(w0, w1, w2, w3) \
	VPSHUFB Z12, w0, w0; \
	VPSHUFB Z12, w1, w1; \
	VPSHUFB Z12, w2, w2; \
	VPSHUFB Z12, w3, w3

#define KEEP(i, z) \
	VPADDD    (64*i)(DI), z, z; \
	VMOVDQU32 z, (64*i)(DI)

DATA bigEndian<>+0(SB)/8, $0x0405060700010203
DATA bigEndian<>+8(SB)/8, $0x0c0d0e0f08090a0b
GLOBL bigEndian<>(SB), RODATA|NOPTR, $16

// func sha256Lanes(words *[8][16]uint32, rounds *[64]uint32, inputs *[16]*byte, runBytes int)
TEXT ·sha256Lanes(SB), NOSPLIT, $0-32
	MOVQ words+0(FP), DI
	MOVQ inputs+16(FP), SI
	MOVQ runBytes+24(FP), CX
	XORQ DX, DX

	VBROADCASTI32X4 bigEndian<>(SB), Z12
	VMOVDQU32       0(DI), Z0
	VMOVDQU32       64(DI), Z1
	VMOVDQU32       128(DI), Z2
	VMOVDQU32       192(DI), Z3
	VMOVDQU32       256(DI), Z4
	VMOVDQU32       320(DI), Z5
	VMOVDQU32       384(DI), Z6
	VMOVDQU32       448(DI), Z7

block:
	LOAD_BLOCKS
	SWAP(Z16, Z17, Z18, Z19)
	SWAP(Z20, Z21, Z22, Z23)
	SWAP(Z24, Z25, Z26, Z27)
	SWAP(Z28, Z29, Z30, Z31)
	MOVQ rounds+8(FP), BX
	ROUND(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z16, 0)
	ROUND(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z17, 1)
	ROUND(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z18, 2)
	ROUND(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z19, 3)
	ROUND(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z20, 4)
	ROUND(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z21, 5)
	ROUND(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z22, 6)
	ROUND(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z23, 7)
	ROUND(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z24, 8)
	ROUND(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z25, 9)
	ROUND(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z26, 10)
	ROUND(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z27, 11)
	ROUND(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z28, 12)
	ROUND(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z29, 13)
	ROUND(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z30, 14)
	ROUND(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z31, 15)
	MOVQ $3, R8

sixteen:
	ADDQ $64, BX
	EXTEND(Z16, Z17, Z25, Z30)
	ROUND(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z16, 0)
	EXTEND(Z17, Z18, Z26, Z31)
	ROUND(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z17, 1)
	EXTEND(Z18, Z19, Z27, Z16)
	ROUND(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z18, 2)
	EXTEND(Z19, Z20, Z28, Z17)
	ROUND(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z19, 3)
	EXTEND(Z20, Z21, Z29, Z18)
	ROUND(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z20, 4)
	EXTEND(Z21, Z22, Z30, Z19)
	ROUND(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z21, 5)
	EXTEND(Z22, Z23, Z31, Z20)
	ROUND(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z22, 6)
	EXTEND(Z23, Z24, Z16, Z21)
	ROUND(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z23, 7)
	EXTEND(Z24, Z25, Z17, Z22)
	ROUND(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z24, 8)
	EXTEND(Z25, Z26, Z18, Z23)
	ROUND(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z25, 9)
	EXTEND(Z26, Z27, Z19, Z24)
	ROUND(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z26, 10)
	EXTEND(Z27, Z28, Z20, Z25)
	ROUND(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z27, 11)
	EXTEND(Z28, Z29, Z21, Z26)
	ROUND(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z28, 12)
	EXTEND(Z29, Z30, Z22, Z27)
	ROUND(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z29, 13)
	EXTEND(Z30, Z31, Z23, Z28)
	ROUND(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z30, 14)
	EXTEND(Z31, Z16, Z24, Z29)
	ROUND(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z31, 15)
	DECQ R8
	JNZ  sixteen

	KEEP(0, Z0)
	KEEP(1, Z1)
	KEEP(2, Z2)
	KEEP(3, Z3)
	KEEP(4, Z4)
	KEEP(5, Z5)
	KEEP(6, Z6)
	KEEP(7, Z7)
	ADDQ $64, DX
	CMPQ DX, CX
	JB   block

	VZEROUPPER
	RET
