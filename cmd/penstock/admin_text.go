package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
)

// printable spells out the characters that a terminal would act on or hide.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// printPrintableJSON also escapes the controls beyond ASCII, which encoding/json
// lets through.
func printPrintableJSON(out io.Writer, value any) error {
	encoded, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	var b strings.Builder
	for _, r := range string(encoded) {
		if r == '\n' || unicode.IsPrint(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	_, err = fmt.Fprintln(out, b.String())
	return err
}

func sizeText(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

func shareText(doneBytes, totalBytes int64) string {
	return fmt.Sprintf("%s of %s (%d%%)", sizeText(doneBytes), sizeText(totalBytes), int(100*float64(doneBytes)/float64(max(totalBytes, 1))))
}

// withJSON gives a command the flag that wantsJSON reads.
func withJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print JSON")
	return cmd
}

func wantsJSON(cmd *cobra.Command) bool {
	wanted, err := cmd.Flags().GetBool("json")
	return err == nil && wanted
}
