package text

import "syscall"

const hasThreadUsage = true

// threadUsage returns the calling thread's microseconds in user and system mode,
// and its page reclaims and page faults.
func threadUsage() [systemCounters]int64 {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_THREAD, &u) // The call fails only for bad arguments.
	//nolint:unconvert // The counts are narrower on 32-bit systems.
	return [systemCounters]int64{u.Utime.Nano() / 1000, u.Stime.Nano() / 1000, int64(u.Minflt), int64(u.Majflt)}
}
