// Package headroom keeps the garbage collector from running all the time in a server whose
// heap is small. It sets the whole process, so it is for commands and not for libraries.
package headroom
