#include "textflag.h"

DATA reverse<>+0(SB)/8, $0x08090a0b0c0d0e0f
DATA reverse<>+8(SB)/8, $0x0001020304050607
GLOBL reverse<>(SB), RODATA|NOPTR, $16

DATA modulus<>+0(SB)/8, $0xc200000000000000
DATA modulus<>+8(SB)/8, $0
GLOBL modulus<>(SB), RODATA|NOPTR, $16

// What the four lanes add to the first counter, and then the step of each.
DATA lanes<>+16(SB)/8, $1
DATA lanes<>+32(SB)/8, $2
DATA lanes<>+48(SB)/8, $3
DATA lanes<>+64(SB)/8, $4
GLOBL lanes<>(SB), RODATA|NOPTR, $80

// NEXT_KEY turns the round key before the last into the next one.
#define NEXT_KEY(older, last, constant, word, offset) \
	VAESKEYGENASSIST $constant, last, X2 \
	VPSHUFD          $word, X2, X2       \
	VPSLLDQ          $4, older, X3       \
	VPXOR            X3, older, older    \
	VPSLLDQ          $8, older, X3       \
	VPXOR            X3, older, older    \
	VPXOR            X2, older, older    \
	VMOVDQU          older, offset(AX)

// func expandKey(rounds *[15][16]byte, key *[32]byte)
TEXT ·expandKey(SB), NOSPLIT, $0-16
	MOVQ    rounds+0(FP), AX
	MOVQ    key+8(FP), BX
	VMOVDQU (BX), X0
	VMOVDQU 16(BX), X1
	VMOVDQU X0, (AX)
	VMOVDQU X1, 16(AX)
	NEXT_KEY(X0, X1, 0x01, 0xff, 32)
	NEXT_KEY(X1, X0, 0x00, 0xaa, 48)
	NEXT_KEY(X0, X1, 0x02, 0xff, 64)
	NEXT_KEY(X1, X0, 0x00, 0xaa, 80)
	NEXT_KEY(X0, X1, 0x04, 0xff, 96)
	NEXT_KEY(X1, X0, 0x00, 0xaa, 112)
	NEXT_KEY(X0, X1, 0x08, 0xff, 128)
	NEXT_KEY(X1, X0, 0x00, 0xaa, 144)
	NEXT_KEY(X0, X1, 0x10, 0xff, 160)
	NEXT_KEY(X1, X0, 0x00, 0xaa, 176)
	NEXT_KEY(X0, X1, 0x20, 0xff, 192)
	NEXT_KEY(X1, X0, 0x00, 0xaa, 208)
	NEXT_KEY(X0, X1, 0x40, 0xff, 224)
	RET

// FOLD is half of a Montgomery reduction: it moves low into the next higher part.
#define FOLD(low, higher, poly, t) \
	VPCLMULQDQ $0x00, poly, low, t \
	VPSHUFD    $0x4e, low, low     \
	VPTERNLOGD $0x96, low, t, higher

// func multiply(a, b *element)
TEXT ·multiply(SB), NOSPLIT, $0-16
	MOVQ       a+0(FP), AX
	MOVQ       b+8(FP), BX
	VMOVDQU    (AX), X0
	VMOVDQU    (BX), X1
	VMOVDQU    modulus<>(SB), X6
	VPCLMULQDQ $0x00, X1, X0, X2
	VPCLMULQDQ $0x01, X1, X0, X3
	VPCLMULQDQ $0x10, X1, X0, X5
	VPCLMULQDQ $0x11, X1, X0, X4
	VPXOR      X5, X3, X3
	FOLD(X2, X3, X6, X5)
	FOLD(X3, X4, X6, X5)
	VMOVDQU    X4, (AX)
	RET

#define SUM     Z12
#define COUNTER Z13
#define STEP    Z14
#define REVERSE Z15
#define MODULUS Z16

// The low, middle and high parts of a group's product.
#define LOW     Z4
#define MIDDLE  Z5
#define HIGH    Z6

#define START(z) \
	VPSHUFB REVERSE, COUNTER, z    \
	VPADDD  STEP, COUNTER, COUNTER \
	VPXORQ  Z17, z, z

#define ROUND(key) \
	VAESENC key, Z0, Z0 \
	VAESENC key, Z1, Z1 \
	VAESENC key, Z2, Z2 \
	VAESENC key, Z3, Z3

// HASH adds four blocks, each times its power of the key, to the product.
#define HASH(offset) \
	VMOVDQU64  offset(SI), Z7       \
	VMOVDQU64  offset(BX), Z8       \
	VPSHUFB    REVERSE, Z7, Z7      \
	VPCLMULQDQ $0x00, Z8, Z7, Z9    \
	VPCLMULQDQ $0x11, Z8, Z7, Z10   \
	VPXORQ     Z9, LOW, LOW         \
	VPXORQ     Z10, HIGH, HIGH      \
	VPCLMULQDQ $0x01, Z8, Z7, Z9    \
	VPCLMULQDQ $0x10, Z8, Z7, Z10   \
	VPTERNLOGD $0x96, Z9, Z10, MIDDLE

#define FINISH(z, offset) \
	VAESENCLAST Z31, z, z        \
	VPXORQ      offset(SI), z, z \
	VMOVDQU64   z, offset(DI)

// func decrypt(s *schedule, counter *[16]byte, dst, src []byte, sum *element)
TEXT ·decrypt(SB), NOSPLIT, $0-72
	MOVQ s+0(FP), AX
	MOVQ counter+8(FP), DX
	MOVQ dst_base+16(FP), DI
	MOVQ src_base+40(FP), SI
	MOVQ src_len+48(FP), CX
	LEAQ 240(AX), BX

	VBROADCASTI32X4 0(AX), Z17
	VBROADCASTI32X4 16(AX), Z18
	VBROADCASTI32X4 32(AX), Z19
	VBROADCASTI32X4 48(AX), Z20
	VBROADCASTI32X4 64(AX), Z21
	VBROADCASTI32X4 80(AX), Z22
	VBROADCASTI32X4 96(AX), Z23
	VBROADCASTI32X4 112(AX), Z24
	VBROADCASTI32X4 128(AX), Z25
	VBROADCASTI32X4 144(AX), Z26
	VBROADCASTI32X4 160(AX), Z27
	VBROADCASTI32X4 176(AX), Z28
	VBROADCASTI32X4 192(AX), Z29
	VBROADCASTI32X4 208(AX), Z30
	VBROADCASTI32X4 224(AX), Z31
	VBROADCASTI32X4 reverse<>(SB), REVERSE
	VBROADCASTI32X4 modulus<>(SB), MODULUS
	VBROADCASTI32X4 lanes<>+64(SB), STEP
	VBROADCASTI32X4 (DX), COUNTER
	VPSHUFB         REVERSE, COUNTER, COUNTER
	VPADDD          lanes<>(SB), COUNTER, COUNTER
	VPXORQ          SUM, SUM, SUM

group:
	START(Z0)
	START(Z1)
	START(Z2)
	START(Z3)
	ROUND(Z18)
	ROUND(Z19)

	// The sum so far joins the group's first block.
	VMOVDQU64  (SI), Z7
	VMOVDQU64  (BX), Z8
	VPSHUFB    REVERSE, Z7, Z7
	VPXORQ     SUM, Z7, Z7
	VPCLMULQDQ $0x00, Z8, Z7, LOW
	VPCLMULQDQ $0x11, Z8, Z7, HIGH
	VPCLMULQDQ $0x01, Z8, Z7, MIDDLE
	VPCLMULQDQ $0x10, Z8, Z7, Z9
	VPXORQ     Z9, MIDDLE, MIDDLE
	ROUND(Z20)
	ROUND(Z21)
	HASH(64)
	ROUND(Z22)
	ROUND(Z23)
	HASH(128)
	ROUND(Z24)
	ROUND(Z25)
	HASH(192)
	ROUND(Z26)
	ROUND(Z27)
	FOLD(LOW, MIDDLE, MODULUS, Z9)
	ROUND(Z28)
	FOLD(MIDDLE, HIGH, MODULUS, Z9)
	ROUND(Z29)

	// Add the four lanes. Writing X12 clears the rest of SUM.
	VEXTRACTI64X4 $1, HIGH, Y7
	VPXOR         Y7, Y6, Y6
	VEXTRACTI128  $1, Y6, X7
	VPXOR         X7, X6, X12
	ROUND(Z30)
	FINISH(Z0, 0)
	FINISH(Z1, 64)
	FINISH(Z2, 128)
	FINISH(Z3, 192)
	ADDQ $256, SI
	ADDQ $256, DI
	SUBQ $256, CX
	JG   group

	MOVQ    sum+64(FP), AX
	VMOVDQU X12, (AX)
	VZEROUPPER
	RET
