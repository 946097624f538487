package main

import "testing"

func TestWhichStatementsAreReported(t *testing.T) {
	for statement, want := range map[string]int{
		"if err := f(); err != nil {}":          0,
		"if v, ok := m[k]; ok { use(v) }":       0,
		"switch n := f(); { case n > 0: }":      0,
		"a.x, a.y = a.y, a.x":                   0,
		"a.x, err = f()":                        0,
		"from, to = 1, 2":                       0,
		"if err = f(); err != nil {}":           1,
		"if f(); done {}":                       1,
		"if a {} else if n++; n > 1 {}":         1,
		"if old := a.x; done { use(old) }":      1,
		"switch a.x = 1; a.y {}":                1,
		"a.x, a.y = 1, 2":                       1,
		"if a.x, a.y = 1, 2; len(a.z) == 0 {}":  2,
		"func() { list[0], n = nil, n + 1 }() ": 1,
	} {
		findings, err := checkFile("p.go", "package p\nfunc _() {\n"+statement+"\n}")
		if err != nil || len(findings) != want {
			t.Errorf("%s: got %q and %v, want %d findings", statement, findings, err, want)
		}
	}
}
