// Package headroom keeps the garbage collector from running all the time in a server whose
// heap is small. It changes a setting of the whole process, so only commands should use it.
package headroom
