package api

import (
	"io"
	"strings"
	"testing"
)

func TestSelectIsJudgedByTheObjectThatItReads(t *testing.T) {
	w := newGuarded(t)
	w.root.do("PUT", "/vault/key", "open").want(200, "")
	w.deny(when("s3:GetObject", "StringEquals", "s3:ExistingObjectTag/colour", "red"))
	replace := interlude(func() { w.root.do("PUT", "/vault/key", "secret", "X-Amz-Tagging", "colour=red") })
	w.nobody.stream("POST", "/vault/key?select&select-type=2", io.MultiReader(replace, strings.NewReader(selectAll))).want(409, "OperationAborted")
}
