//go:build platform

package platform

import (
	"os"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
)

var suite harness.Suite

func TestMain(m *testing.M) { os.Exit(suite.Run(m)) }
