package command

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// Build identifies this binary.
type Build struct{ version string }

// NewBuild takes the version that the linker stamped or, failing that, the one that
// the go command derived from the repository.
func NewBuild(stamped string) Build {
	if stamped != "" {
		return Build{stamped}
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return Build{info.Main.Version}
	}
	return Build{"unversioned"}
}

func (b Build) String() string {
	return fmt.Sprintf("manifold %s (%s, %s/%s)", b.version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// Version prints the version.
type Version struct{}

// Help adds to the command's --help.
func (*Version) Help() string { return "Example:\n\n  manifold version" }

// Run runs the command.
func (*Version) Run(build Build) error {
	_, err := fmt.Println(build)
	return err
}
