package runfolder

import (
	"crypto/rand"
	"encoding/binary"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
)

// An Origin is what it takes to repeat a run or a sweep. Its seed reveals the sessions.
type Origin struct {
	Format  int    `json:"format"`
	Version string `json:"version"`
	// Commit is empty unless the program was built in a clone.
	Commit  string   `json:"commit"`
	Command []string `json:"command"`
	// Seed is a string, since many readers of JSON round large numbers.
	Seed uint64 `json:"seed,string"`
	Host Host   `json:"host"`
}

// A Host describes the machine that ran the command.
type Host struct {
	Name     string `json:"name"`
	Platform string `json:"platform"`
	// Kernel and CPU are known on Linux.
	Kernel string `json:"kernel"`
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Go     string `json:"go"`
}

// NewSeed returns a seed that nobody can guess.
func NewSeed() uint64 {
	var seed [8]byte
	rand.Read(seed[:])
	return binary.LittleEndian.Uint64(seed[:])
}

var cpuModel = regexp.MustCompile(`(?m)^model name\s*: (.*)`)

// Here describes the running program. What the host does not tell stays empty.
func Here(version string, seed uint64) Origin {
	name, _ := os.Hostname()
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	o := Origin{Format: Format, Version: version, Command: os.Args, Seed: seed, Host: Host{
		Name: name, Platform: runtime.GOOS + "/" + runtime.GOARCH, Kernel: strings.TrimSpace(string(kernel)), Cores: runtime.NumCPU(), Go: runtime.Version(),
	}}
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	if match := cpuModel.FindSubmatch(cpus); match != nil {
		o.Host.CPU = string(match[1])
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if setting.Key == "vcs.revision" {
				o.Commit = setting.Value + o.Commit
			} else if setting.Key == "vcs.modified" && setting.Value == "true" {
				o.Commit += "+changes"
			}
		}
	}
	return o
}
