package main

import (
	"fmt"
	"html"
	"math"
)

// drawChart shows, on a logarithmic scale, by what factor each goal is beaten or missed.
func drawChart(figures []figure) []byte {
	// The layout, in pixels.
	const (
		width       = 980
		top         = 48
		rowHeight   = 24
		labelsEnd   = 590
		axis        = 690 // where a goal is met exactly
		perDoubling = 45
	)
	var rows []byte
	y := top
	for _, f := range figures {
		for _, base := range f.baselines {
			if base.minRatio == 0 && base.maxRatio == 0 {
				continue
			}
			margin := base.margin(f.winnow)
			length := max(-2, min(5, math.Log2(margin))) * perDoubling
			colour := "#2f855a"
			if margin < 1 {
				colour = "#c53030"
			}
			rows = fmt.Appendf(rows, `<text x="%d" y="%d" text-anchor="end">%s <tspan fill="#667">(%s)</tspan></text>`, labelsEnd, y+13, html.EscapeString(f.what), html.EscapeString(base.name))
			rows = fmt.Appendf(rows, `<rect x="%.0f" y="%d" width="%.0f" height="17" fill="%s"/>`, axis+min(0, length), y, max(1, math.Abs(length)), colour)
			rows = fmt.Appendf(rows, "<text x=\"%.0f\" y=\"%d\">%s×</text>\n", axis+max(0, length)+6, y+13, rounded(margin))
			y += rowHeight
		}
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" fill="#112">
<title>By what factor Winnow beats or misses each goal</title>
<rect width="%[1]d" height="%[2]d" fill="#fff"/>
<g font-weight="bold"><text x="%[3]d" y="30" dx="-8" text-anchor="end">misses the goal</text><text x="%[3]d" y="30" dx="8">beats it (logarithmic scale)</text></g>
%[4]s<path d="M%[3]d 16V%[5]d" stroke="#112"/>
</svg>
`, width, y+16, axis, rows, y)
}
