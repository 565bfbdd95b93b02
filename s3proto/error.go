package s3proto

import "fmt"

// Error is an S3 error as the client sees it. Values are shared: derive, never modify.
type Error struct {
	Code    string
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Code + ": " + e.Message }

// Is makes errors.Is match by code, whatever the message.
func (e *Error) Is(target error) bool {
	t, ok := target.(*Error)
	return ok && t.Code == e.Code
}

// WithMessage returns an error of the same code and status with another message.
func (e *Error) WithMessage(message string) *Error { return &Error{e.Code, e.Status, message} }

// WithMessagef is WithMessage with a format.
func (e *Error) WithMessagef(format string, args ...any) *Error {
	return e.WithMessage(fmt.Sprintf(format, args...))
}

// Error writes e as an Error element. A handler needs it only to report a failure inside a 200
// that has already begun.
func (x *XML) Error(e *Error, resource, requestID []byte) {
	x.openError(e)
	x.closeError(resource, requestID)
}

func (x *XML) openError(e *Error) {
	x.Open("Error")
	x.String("Code", e.Code)
	x.String("Message", e.Message)
}

func (x *XML) closeError(resource, requestID []byte) {
	x.Text("Resource", resource)
	x.Text("RequestId", requestID)
	x.Close("Error")
}
