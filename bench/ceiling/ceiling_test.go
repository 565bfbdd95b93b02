package ceiling

import (
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/erasure"
)

func TestEverythingIsMeasuredAndNoFileIsLeft(t *testing.T) {
	drives := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	r, err := Measure(t.Context(), Config{Drives: drives, Erasure: erasure.Scheme{Data: 2, Parity: 1}, Duration: time.Millisecond})
	if err != nil || len(r.Measurements) != 11 || len(r.Limits) != 4 {
		t.Fatalf("got %+v, %v", r, err)
	}
	for _, m := range r.Measurements {
		if !(m.BytesPerSecond > 0) {
			t.Errorf("got %+v", m)
		}
	}
	if raw, payload := r.Measurements[0], r.Measurements[1]; payload.BytesPerSecond != raw.BytesPerSecond/1.5 {
		t.Errorf("%+v leaves %+v at 2+1", raw, payload)
	}
	for _, drive := range drives {
		if left, err := os.ReadDir(drive); err != nil || len(left) > 0 {
			t.Errorf("%s holds %v (%v)", drive, left, err)
		}
	}
}

func TestTooFewDrivesForTheSchemeAreRefused(t *testing.T) {
	_, err := Measure(t.Context(), Config{Drives: []string{t.TempDir()}, Erasure: erasure.Scheme{Data: 4, Parity: 2}, Duration: time.Second})
	if err == nil || !strings.Contains(err.Error(), "needs 6 drives") {
		t.Errorf("got %v", err)
	}
}

func TestLimitsNameTheBottleneck(t *testing.T) {
	var measurements []Measurement
	for name, rate := range map[string]float64{
		drivePayload: 200, driveRead: 5000, md5OneStream: 150, md5Scalar: 300, md5Lanes: 1000,
		sha256Streams: 250, blockSums: 3000, reedSolomon: 2000, loopback: 500,
	} {
		measurements = append(measurements, Measurement{Name: name, BytesPerSecond: rate})
	}
	got := limits(measurements, erasure.Scheme{Data: 4, Parity: 2})
	for i, want := range []Limit{
		{"large PUTs, unsigned", 200, drivePayload},
		{"large PUTs, signed", 125, "processor (50% SHA-256)"},
		{"one large PUT", 150, md5OneStream},
		{"large GETs", 429, "processor (86% loopback)"},
	} {
		if got[i].BytesPerSecond = math.Round(got[i].BytesPerSecond); got[i] != want {
			t.Errorf("got %+v, want %+v", got[i], want)
		}
	}
}
