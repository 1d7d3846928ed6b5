package sniffer

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	for want, c := range map[string]Record{
		"--out is required":     {Listen: "127.0.0.1:1"},
		"either --listen or":    {Out: "x", Listen: "127.0.0.1:1", Interface: "lo"},
		"from 48 to 65535":      {Out: "x", Interface: "lo", Snap: 20},
		"must be at least 1MiB": {Out: "x", Interface: "lo", MaxSize: 1000},
	} {
		if err := c.complete(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAFlagWinsOverTheFile(t *testing.T) {
	config := filepath.Join(t.TempDir(), "sniffer.yaml")
	if err := os.WriteFile(config, []byte("version: 1\nlisten: 127.0.0.1:1\nout: file.pcapng\nsnap: 200\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	c := Record{Config: config, Interface: "lo", Out: "flag.pcapng"}
	if err := c.complete(); err != nil || c.Listen != "" || c.Out != "flag.pcapng" || c.Snap != 200 {
		t.Errorf("got %+v and %v", c, err)
	}
}
