//go:build !amd64

package csvscan

func classify(blocks []block, text []byte, m *marks) { classifyPortable(blocks, text, m) }
