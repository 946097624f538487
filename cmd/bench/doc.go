// Bench measures Winnow and its peers side by side, and prints the table of
// docs/performance.md.
//
//	go -C cmd/bench run . [flags] [workload ...]
//
// Each server is a child process on loopback, and the parent process generates the load.
// Every result is checked, and a wrong one ends the run. Bench is a module of its own, so
// that the peers stay out of Winnow's go.mod. It needs Linux for its memory figures.
package main
