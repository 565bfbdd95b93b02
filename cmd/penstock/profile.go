package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/hwprofiles"
)

func profileCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "profile",
		Short: "List, show, detect and tune hardware profiles",
		Long: `A hardware profile sets the sizes and depths of a node's buffers and queues.
Give one to 'penstock serve --profile'. A store opens under any profile.`,
	}
	return commandGroup(cmd, profileListCommand(), profileShowCommand(), profileDetectCommand(), profileTuneCommand())
}

// profileJSON is a profile as --json prints it.
type profileJSON struct {
	Name        string                     `json:"name"`
	Basis       string                     `json:"basis"`
	Description string                     `json:"description"`
	Settings    map[string]json.RawMessage `json:"settings"`
}

func newProfileJSON(doc hwprofiles.Document) profileJSON {
	return profileJSON{doc.Name, doc.Basis(), doc.Description, doc.Values()}
}

// profileReader completes a command that prints what read returns: the text, or
// with --json the value.
func profileReader(cmd *cobra.Command, read func(args []string) (text string, value any, err error)) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		text, value, err := read(args)
		if err != nil {
			return err
		}
		if *asJSON {
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(value)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}

func profileListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the built-in profiles", Args: cobra.NoArgs}
	return profileReader(cmd, func([]string) (string, any, error) {
		var text strings.Builder
		var profiles []profileJSON
		table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		_, _ = fmt.Fprintln(table, "NAME\tBASIS\tDESCRIPTION")
		for _, name := range hwprofiles.Names() {
			doc, err := hwprofiles.LoadDocument(name)
			if err != nil {
				return "", nil, err
			}
			profiles = append(profiles, newProfileJSON(doc))
			_, _ = fmt.Fprintf(table, "%s\t%s\t%s\n", doc.Name, doc.Basis(), doc.Description)
		}
		err := table.Flush()
		return text.String(), profiles, err
	})
}

func profileShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show NAME|FILE",
		Short:   "Check a profile and print all its settings, as a file to edit",
		Example: "  penstock profile show ssd-server > mine.toml",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return fmt.Errorf("name one profile file, or one of %s", strings.Join(hwprofiles.Names(), ", "))
			}
			return nil
		},
	}
	return profileReader(cmd, func(args []string) (string, any, error) {
		doc, err := hwprofiles.LoadDocument(args[0])
		return string(doc.TOML()), newProfileJSON(doc), err
	})
}

func profileDetectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "detect [DRIVE...]",
		Short: "Print the hardware found, and the profile that serve would pick for it",
		Long: `Print the hardware found, and the profile that serve would pick for it.
The output is a profile file. Nothing is measured or written, and the folders need not exist.`,
		Example: "  penstock profile detect /mnt/drive{1..6}",
	}
	return profileReader(cmd, func(drives []string) (string, any, error) {
		profile, hw := hwprofiles.Detect(drives)
		doc := hwprofiles.Document{Profile: profile, Description: "Detected: " + profile.Name}
		if builtin, err := hwprofiles.LoadDocument(hw.Nearest()); err == nil && builtin.Profile == profile {
			doc = builtin
		}
		if hw.Drives == nil {
			hw.Drives = []hwprofiles.Drive{} // An empty list in JSON, not null.
		}
		return describeDetection(hw, profile.Name) + string(doc.TOML()), struct {
			Hardware hwprofiles.Hardware `json:"hardware"`
			Profile  profileJSON         `json:"profile"`
		}{hw, newProfileJSON(doc)}, nil
	})
}

// describeDetection returns TOML comments.
func describeDetection(hw hwprofiles.Hardware, profileName string) string {
	memory := "unknown"
	if hw.MemoryBytes > 0 {
		memory = fmt.Sprintf("%.1f GiB", float64(hw.MemoryBytes)/(1<<30))
	}
	text := fmt.Appendf(nil, "# CPUs     %d\n# Memory   %s\n", hw.CPUs, memory)
	for _, d := range hw.Drives {
		text = fmt.Appendf(text, "# Drive    %q: %s", d.Path, d.Kind)
		if d.Device != "" {
			text = fmt.Appendf(text, ", %s, sectors of %d bytes", d.Device, d.LogicalBlockBytes)
		}
		text = append(text, '\n')
	}
	if len(hw.Drives) == 0 {
		text = append(text, "# Drives   none named, so the choice rests on CPUs and memory\n"...)
	}
	return string(fmt.Appendf(text, "# Profile  %s\n\n", profileName))
}
