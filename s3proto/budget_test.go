package s3proto

import (
	"strings"
	"testing"
)

func TestLargeHeadsShareABudgetThatUsualOnesIgnore(t *testing.T) {
	for name, fields := range map[string]string{
		"long":         "x: " + strings.Repeat("v", firstReadBytes) + "\r\n",
		"many headers": strings.Repeat("a:\r\n", 1900),
	} {
		t.Run(name, func(t *testing.T) {
			config := &Config{Heads: NewBudget(longHeadCostBytes + claimStepBytes)}
			open := func(raw string) *Conn { return NewConn(&wire{in: []byte(raw)}, config) }
			first := open(put + fields + "\r\n")
			next(t, first)
			_, _, err := open(put + fields + "\r\n").Next()
			wantErr(t, err, ErrSlowDown)
			next(t, open(get))
			first.Release()
			want(t, config.Heads.UsedBytes(), 0)
			next(t, open(put+fields+"\r\n"))
		})
	}
}

func TestDocumentIsChargedForWhatArrives(t *testing.T) {
	const declared = "Content-Length: 4000000\r\n\r\n"
	for sentBytes, expected := range map[int]error{100: ErrIncompleteBody, 1 << 20: ErrSlowDown} {
		p, err := parsed(t, put+declared+strings.Repeat("x", sentBytes)).Payload()
		wantErr(t, err, nil)
		claim := Claim{Budget: NewBudget(256 << 10)}
		_, err = p.ReadAll(4<<20, &claim)
		wantErr(t, err, expected)
		want(t, claim.Budget.UsedBytes() > 0, sentBytes > 100)
		claim.Release()
		want(t, claim.Budget.UsedBytes(), 0)
	}
}
