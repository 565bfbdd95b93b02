package record

import (
	"fmt"

	"github.com/penstock/penstock/s3proto"
)

// Refuse returns the 400 with one of Amazon's codes for Select.
func Refuse(code, format string, args ...any) *s3proto.Error {
	return &s3proto.Error{Code: code, Status: 400, Message: fmt.Sprintf(format, args...)}
}
