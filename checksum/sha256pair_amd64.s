#include "textflag.h"

// The first stream has its state in X1 and X2 and its message in X3 to X6, and
// the second in X7 and X8 and X9 to X12. The rounds take their input from X0.
// X13 is scratch, and X14 reverses the bytes of each word.

DATA reverse<>+0(SB)/8, $0x0405060700010203
DATA reverse<>+8(SB)/8, $0x0c0d0e0f08090a0b
GLOBL reverse<>(SB), RODATA|NOPTR, $16

// ROUNDS does the four rounds of group i with the words in m.
#define ROUNDS(i, abef, cdgh, m) \
	MOVOU       (i*16)(BX), X0; \
	PADDL       m, X0; \
	SHA256RNDS2 X0, abef, cdgh; \
	PSHUFD      $0x0e, X0, X0; \
	SHA256RNDS2 X0, cdgh, abef

// EXPAND replaces the oldest four words, m0, with the next four.
#define EXPAND(m0, m1, m2, m3) \
	SHA256MSG1 m1, m0; \
	MOVO       m3, X13; \
	PALIGNR    $4, m2, X13; \
	PADDL      X13, m0; \
	SHA256MSG2 m3, m0

#define EARLY(i, a, b) \
	MOVOU  (i*16)(SI), a; \
	MOVOU  (i*16)(DI), b; \
	PSHUFB X14, a; \
	PSHUFB X14, b; \
	ROUNDS(i, X1, X2, a); \
	ROUNDS(i, X7, X8, b)

#define LATE(i, a0, a1, a2, a3, b0, b1, b2, b3) \
	EXPAND(a0, a1, a2, a3); \
	EXPAND(b0, b1, b2, b3); \
	ROUNDS(i, X1, X2, a0); \
	ROUNDS(i, X7, X8, b0)

#define SIXTEEN(i, j, k, l) \
	LATE(i, X3, X4, X5, X6, X9, X10, X11, X12); \
	LATE(j, X4, X5, X6, X3, X10, X11, X12, X9); \
	LATE(k, X5, X6, X3, X4, X11, X12, X9, X10); \
	LATE(l, X6, X3, X4, X5, X12, X9, X10, X11)

// FOLD adds the state from before the block, and stores the sum.
#define FOLD(offset, x) \
	MOVOU offset(AX), X13; \
	PADDL X13, x; \
	MOVOU x, offset(AX)

// func sha256Pair(state *pairState, rounds *[64]uint32, a, b *byte, runBytes int)
TEXT ·sha256Pair(SB), NOSPLIT, $0-40
	MOVQ  state+0(FP), AX
	MOVQ  rounds+8(FP), BX
	MOVQ  a+16(FP), SI
	MOVQ  b+24(FP), DI
	MOVQ  runBytes+32(FP), CX
	MOVOU reverse<>(SB), X14
	MOVOU 0(AX), X1
	MOVOU 16(AX), X2
	MOVOU 32(AX), X7
	MOVOU 48(AX), X8

block:
	EARLY(0, X3, X9)
	EARLY(1, X4, X10)
	EARLY(2, X5, X11)
	EARLY(3, X6, X12)
	SIXTEEN(4, 5, 6, 7)
	SIXTEEN(8, 9, 10, 11)
	SIXTEEN(12, 13, 14, 15)
	FOLD(0, X1)
	FOLD(16, X2)
	FOLD(32, X7)
	FOLD(48, X8)
	ADDQ $64, SI
	ADDQ $64, DI
	SUBQ $64, CX
	JNZ  block
	RET
