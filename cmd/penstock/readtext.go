package main

import (
	"fmt"
	"io"
	"os"

	"github.com/penstock/penstock/hwprofiles/textfile"
)

const maxTextBytes = 1 << 20

// readText returns an operator's file as UTF-8 with plain line ends.
func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxTextBytes+1))
	if err != nil {
		return nil, err
	}
	if len(content) > maxTextBytes {
		return nil, fmt.Errorf("%s is larger than %s", path, sizeText(maxTextBytes))
	}
	if content, err = textfile.Clean(content); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return content, nil
}
