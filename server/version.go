package server

import "runtime/debug"

// Version returns the version of Winnow that the program was built with.
func Version() string {
	const module = "github.com/winnow-sync/winnow"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Version != "" {
				return m.Version
			}
		}
	}
	return "(devel)"
}
