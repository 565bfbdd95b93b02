#include "textflag.h"
#include "lanes_amd64.h"

// MD5 (RFC 1321) of sixteen streams, one in each 32-bit lane.
//
//	Z0-Z3    the state words a, b, c and d
//	Z4-Z7    the state at the start of the block
//	Z8-Z11   scratch
//	Z16-Z31  one block per register when loaded, one word per register once transposed
//	SI       the sixteen input pointers
//	DX       the offset into every input

// The four round functions as VPTERNLOGD truth tables over (d, b, c).
#define F $0xb8
#define G $0xca
#define H $0x96
#define I $0x65

// STEP computes a = b + (a + word + sines[i] + fn(b, c, d)) <<< shift. Only b
// comes from the step before, so only the last four instructions wait for it.
#define STEP(fn, a, b, c, d, word, i, shift) \
	VPADDD.BCST (4*i)(BX), a, a; \
	VPADDD      word, a, a;      \
	VMOVDQA32   d, Z8;           \
	VPTERNLOGD  fn, c, b, Z8;    \
	VPADDD      Z8, a, a;        \
	VPROLD      $shift, a, a;    \
	VPADDD      b, a, a

// Four steps of each round, from step i on, with the words they take.
#define STEPS_F(i, w0, w1, w2, w3) \
	STEP(F, Z0, Z1, Z2, Z3, w0, (i+0), 7); \
	STEP(F, Z3, Z0, Z1, Z2, w1, (i+1), 12); \
	STEP(F, Z2, Z3, Z0, Z1, w2, (i+2), 17); \
	STEP(F, Z1, Z2, Z3, Z0, w3, (i+3), 22)

#define STEPS_G(i, w0, w1, w2, w3) \
	STEP(G, Z0, Z1, Z2, Z3, w0, (i+0), 5); \
	STEP(G, Z3, Z0, Z1, Z2, w1, (i+1), 9); \
	STEP(G, Z2, Z3, Z0, Z1, w2, (i+2), 14); \
	STEP(G, Z1, Z2, Z3, Z0, w3, (i+3), 20)

#define STEPS_H(i, w0, w1, w2, w3) \
	STEP(H, Z0, Z1, Z2, Z3, w0, (i+0), 4); \
	STEP(H, Z3, Z0, Z1, Z2, w1, (i+1), 11); \
	STEP(H, Z2, Z3, Z0, Z1, w2, (i+2), 16); \
	STEP(H, Z1, Z2, Z3, Z0, w3, (i+3), 23)

#define STEPS_I(i, w0, w1, w2, w3) \
	STEP(I, Z0, Z1, Z2, Z3, w0, (i+0), 6); \
	STEP(I, Z3, Z0, Z1, Z2, w1, (i+1), 10); \
	STEP(I, Z2, Z3, Z0, Z1, w2, (i+2), 15); \
	STEP(I, Z1, Z2, Z3, Z0, w3, (i+3), 21)

// func md5Lanes(words *laneWords, inputs *[16]*byte, runBytes int)
TEXT ·md5Lanes(SB), NOSPLIT, $0-24
	MOVQ words+0(FP), DI
	MOVQ inputs+8(FP), SI
	MOVQ runBytes+16(FP), CX
	LEAQ sines<>(SB), BX
	XORQ DX, DX

	VMOVDQU32 0(DI), Z0
	VMOVDQU32 64(DI), Z1
	VMOVDQU32 128(DI), Z2
	VMOVDQU32 192(DI), Z3

block:
	LOAD_BLOCKS

	VMOVDQA32 Z0, Z4
	VMOVDQA32 Z1, Z5
	VMOVDQA32 Z2, Z6
	VMOVDQA32 Z3, Z7

	STEPS_F(0, Z16, Z17, Z18, Z19)
	STEPS_F(4, Z20, Z21, Z22, Z23)
	STEPS_F(8, Z24, Z25, Z26, Z27)
	STEPS_F(12, Z28, Z29, Z30, Z31)

	STEPS_G(16, Z17, Z22, Z27, Z16)
	STEPS_G(20, Z21, Z26, Z31, Z20)
	STEPS_G(24, Z25, Z30, Z19, Z24)
	STEPS_G(28, Z29, Z18, Z23, Z28)

	STEPS_H(32, Z21, Z24, Z27, Z30)
	STEPS_H(36, Z17, Z20, Z23, Z26)
	STEPS_H(40, Z29, Z16, Z19, Z22)
	STEPS_H(44, Z25, Z28, Z31, Z18)

	STEPS_I(48, Z16, Z23, Z30, Z21)
	STEPS_I(52, Z28, Z19, Z26, Z17)
	STEPS_I(56, Z24, Z31, Z22, Z29)
	STEPS_I(60, Z20, Z27, Z18, Z25)

	VPADDD Z4, Z0, Z0
	VPADDD Z5, Z1, Z1
	VPADDD Z6, Z2, Z2
	VPADDD Z7, Z3, Z3

	ADDQ $64, DX
	CMPQ DX, CX
	JB   block

	VMOVDQU32 Z0, 0(DI)
	VMOVDQU32 Z1, 64(DI)
	VMOVDQU32 Z2, 128(DI)
	VMOVDQU32 Z3, 192(DI)
	VZEROUPPER
	RET

// sines[i] is floor(2^32 * |sin(i+1)|).
#define SINES(i, s0, s1, s2, s3) \
	DATA sines<>+(4*i+0)(SB)/4, $s0; \
	DATA sines<>+(4*i+4)(SB)/4, $s1; \
	DATA sines<>+(4*i+8)(SB)/4, $s2; \
	DATA sines<>+(4*i+12)(SB)/4, $s3

SINES(0, 0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee)
SINES(4, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501)
SINES(8, 0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be)
SINES(12, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821)
SINES(16, 0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa)
SINES(20, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8)
SINES(24, 0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed)
SINES(28, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a)
SINES(32, 0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c)
SINES(36, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70)
SINES(40, 0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05)
SINES(44, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665)
SINES(48, 0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039)
SINES(52, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1)
SINES(56, 0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1)
SINES(60, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391)
GLOBL sines<>(SB), RODATA|NOPTR, $256
