package checksum

import (
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
)

func sumOf(a Algorithm, p []byte) Sum {
	d := NewEngine(1).NewDigest(int64(len(p)), a)
	defer d.Release()
	_, _ = d.Write(p)
	return d.Sum(a)
}

func TestAlgorithmsKeepTheirNumbersNamesAndDigests(t *testing.T) {
	digestsOfABC := []struct{ name, hex string }{
		{"CRC32", "352441c2"},
		{"CRC32C", "364b3fb7"},
		{"CRC64NVME", "05e5cabb3fc1faeb"},
		{"SHA1", "a9993e364706816aba3e25717850c26c9cd0d89d"},
		{"SHA256", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"},
		{"SHA512", "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a" +
			"2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f"},
		{"MD5", "900150983cd24fb0d6963f7d28e17f72"},
		{"XXHASH64", "44bc2cf5ad770999"},
		{"XXHASH3", "78af5f94892f3950"},
		{"XXHASH128", "06b05ab6733a618578af5f94892f3950"},
	}
	for a := range Algorithms {
		want := digestsOfABC[a-1]
		lower := strings.ToLower(want.name)
		if a.String() != want.name || a.Header() != "x-amz-checksum-"+lower || a.XMLElement() != "Checksum"+want.name {
			t.Errorf("number %d is named %s, %s and %s", a, a, a.Header(), a.XMLElement())
		}
		byName, _ := ParseAlgorithm([]byte(lower))
		byHeader, _ := AlgorithmForHeader([]byte("X-Amz-Checksum-" + want.name))
		if byName != a || byHeader != a {
			t.Errorf("%s is found as %s and %s", a, byName, byHeader)
		}
		sum := sumOf(a, []byte("abc"))
		if got := hex.EncodeToString(sum.Bytes()); got != want.hex || sum.Algorithm() != a {
			t.Errorf("%s: got %s, want %s", a, got, want.hex)
		}
		if parsed, err := ParseSum(a, sum.AppendBase64(nil)); parsed != sum || err != nil {
			t.Errorf("%s: %v reads back as %v, %v", a, sum, parsed, err)
		}
	}
}

func TestUnknownNamesAreNotAlgorithms(t *testing.T) {
	for _, name := range []string{"", "mode", "type", "algorithm", "crc", "crc32 ", "ſha1", "CRC\x13\x12"} {
		_, byName := ParseAlgorithm([]byte(name))
		_, byHeader := AlgorithmForHeader([]byte(headerPrefix + name))
		if byName || byHeader {
			t.Errorf("%q was accepted", name)
		}
	}
	if _, ok := AlgorithmForHeader([]byte("x-amz-meta-abc-crc32")); ok {
		t.Error("a foreign header was accepted")
	}
}

func TestMultipartTypesFollowS3(t *testing.T) {
	for a := range Algorithm(algorithmCount + 1) {
		want := [3]bool{true, false, false}
		switch a {
		case None, algorithmCount:
			want = [3]bool{}
		case CRC32, CRC32C:
			want = [3]bool{true, true, false}
		case CRC64NVME:
			want = [3]bool{false, true, true}
		}
		if got := [3]bool{a.AllowsComposite(), a.AllowsFullObject(), a.DefaultsToFullObject()}; got != want {
			t.Errorf("algorithm %d: got %v, want %v", a, got, want)
		}
	}
}

func TestMalformedSumsAreRefused(t *testing.T) {
	for _, text := range []string{"", "NSRBwg", "NSRBwgA=", "NSRBwgAA", "NSRB!g==", "NSRBwg==-2", "NSRB\r\n\r\n", "352441c2"} {
		if _, err := ParseSum(CRC32, text); !errors.Is(err, errMalformedSum) {
			t.Errorf("%q: %v", text, err)
		}
	}
	if NewSum(CRC32, make([]byte, 5)) != (Sum{}) || NewSum(200, nil) != (Sum{}) {
		t.Error("NewSum took a digest that fits no algorithm")
	}
}

func FuzzParseSum(f *testing.F) {
	for a := range Algorithms {
		f.Add(uint8(a), sumOf(a, nil).String())
	}
	f.Fuzz(func(t *testing.T, number uint8, text string) {
		sum, err := ParseSum(Algorithm(number), text)
		if err != nil {
			return
		}
		if again, err := ParseSum(sum.Algorithm(), sum.String()); again != sum || err != nil {
			t.Errorf("%q does not survive a round trip", text)
		}
	})
}

func TestCompositeIsTheSumOfTheDigests(t *testing.T) {
	for a := range Algorithms {
		one, two := sumOf(a, []byte("one")), sumOf(a, []byte("two"))
		if Composite([]Sum{one, two}) != sumOf(a, append(one.Bytes(), two.Bytes()...)) {
			t.Errorf("wrong composite %s", a)
		}
	}
}

func TestCombinedCRCsEqualTheCRCOfTheWhole(t *testing.T) {
	random, data := rand.New(rand.NewPCG(1, 2)), randomBytes(9, 1<<18)
	for _, a := range []Algorithm{CRC32, CRC32C, CRC64NVME} {
		joined := sumOf(a, nil)
		for rest := data; len(rest) > 0; {
			part := rest[:min(random.IntN(1<<random.IntN(17)), len(rest))]
			joined = Combine(joined, sumOf(a, part), int64(len(part)))
			rest = rest[len(part):]
		}
		if want := sumOf(a, data); joined != want {
			t.Errorf("%s: got %v, want %v", a, joined, want)
		}
		// Parts too long to hash here must at least join the same in any grouping.
		const partBytes = 5<<30 - 1
		x, y, z := sumOf(a, data[:1]), sumOf(a, data[:2]), sumOf(a, data[:3])
		if Combine(Combine(x, y, partBytes), z, partBytes) != Combine(x, Combine(y, z, partBytes), 2*partBytes) {
			t.Errorf("%s: the grouping of large parts matters", a)
		}
	}
}

func TestUnfitPartsGiveNoSum(t *testing.T) {
	crc, crcC, sha := sumOf(CRC32, nil), sumOf(CRC32C, nil), sumOf(SHA1, nil)
	for i, got := range []Sum{
		Composite(nil), Composite([]Sum{{}}), Composite([]Sum{crc, crcC}),
		Combine(crc, crcC, 1), Combine(sha, sha, 1), Combine(crc, crc, -1), Combine(Sum{}, crc, 1),
	} {
		if got != (Sum{}) {
			t.Errorf("case %d gives %v", i, got)
		}
	}
}

func BenchmarkCombineTenThousandParts(b *testing.B) {
	part := sumOf(CRC64NVME, []byte("part"))
	for b.Loop() {
		joined := part
		for range 10_000 {
			joined = Combine(joined, part, 5<<30-1)
		}
	}
}
