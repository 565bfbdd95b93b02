#include "textflag.h"

// MASK stores at offset(DI) a bit for each byte of Y0 and Y1 that equals mark.
#define MASK(mark, offset) \
	VPCMPEQB  Y0, mark, Y2;   \
	VPCMPEQB  Y1, mark, Y3;   \
	VPMOVMSKB Y2, AX;         \
	VPMOVMSKB Y3, BX;         \
	MOVL      AX, offset(DI); \
	MOVL      BX, (offset+4)(DI)

// func classifyAVX2(blocks *block, text *byte, count int, m *marks)
TEXT ·classifyAVX2(SB), NOSPLIT, $0-32
	MOVQ         blocks+0(FP), DI
	MOVQ         text+8(FP), SI
	MOVQ         count+16(FP), CX
	MOVQ         m+24(FP), DX
	VPBROADCASTB 0(DX), Y4
	VPBROADCASTB 1(DX), Y5
	VPBROADCASTB 2(DX), Y6

loop:
	VMOVDQU 0(SI), Y0
	VMOVDQU 32(SI), Y1
	MASK(Y4, 0)
	MASK(Y5, 8)
	MASK(Y6, 16)
	ADDQ    $64, SI
	ADDQ    $24, DI
	DECQ    CX
	JNZ     loop
	VZEROUPPER
	RET
