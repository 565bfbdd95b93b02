package admin

import (
	"regexp"
	"testing"

	"github.com/penstock/penstock/internal/promised"
)

func TestReleasedRoutesAreStillServed(t *testing.T) {
	wildcard := regexp.MustCompile(`\{\w+\}`) // Callers never see its name.
	var offered []string
	for _, rt := range routes() {
		offered = append(offered, rt.method+" "+root+wildcard.ReplaceAllString(rt.path, "*"))
	}
	promised.Check(t, "routes", offered)
}
