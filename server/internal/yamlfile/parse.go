package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var (
	lineBreak     = regexp.MustCompile("\r\n|[\n\r\u0085\u2028\u2029]") // as the parser counts them
	notText       = regexp.MustCompile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\u0084\u0086-\u009f\ufffd]")
	falseSpace    = regexp.MustCompile("^ *\u00a0|\u00a0:|^[^:#]*:\u00a0") // where it would become part of a name
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
	tag           = regexp.MustCompile(`^(&\S+\s+)?!`)
)

// parse returns the one YAML document of a text. The parser leaves the line out of
// some errors, and quotes in one what may be a secret.
func (f *File) parse(text []byte) (*yaml.Node, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Path, err)
	}
	f.lines = lineBreak.Split(string(text), -1)
	if i := slices.IndexFunc(f.lines, notText.MatchString); i >= 0 {
		return nil, f.fault(i+1, "this is not plain text in UTF-8; save the file as that")
	}
	if i := slices.IndexFunc(f.lines, falseSpace.MatchString); i >= 0 {
		return nil, f.fault(i+1, "this has a no-break space, which YAML does not take for a space; type a plain one")
	}
	var document, more yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	err = decoder.Decode(&document)
	if errors.Is(err, io.EOF) || err == nil && document.Content[0].ShortTag() == "!!null" {
		return nil, fmt.Errorf("%s %w", f.Path, ErrEmpty)
	} else if err == nil {
		err = decoder.Decode(&more)
	}
	switch {
	case errors.Is(err, io.EOF):
		return document.Content[0], nil
	case err == nil:
		return nil, f.fault(more.Line, "a second document follows, which would be ignored; remove the ---")
	}
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.HasSuffix(message, "cannot start any token") {
		message += ", such as a tab, ` or @; indent with spaces, and put such text in quotes"
	} else if strings.HasSuffix(message, "mapping values are not allowed in this context") {
		message += `; check the indentation, and put text that contains ": " in quotes`
	}
	if name := unknownAnchor.FindStringSubmatch(message); name != nil {
		i := slices.IndexFunc(f.lines, func(line string) bool { return strings.Contains(line, "*"+name[1]) })
		return nil, f.fault(i+1, "text that starts with * needs quotes, unless an earlier line has an anchor of that name")
	} else if !strings.HasPrefix(message, "line ") {
		return nil, f.fault(1, message)
	}
	return nil, fmt.Errorf("%s: %s", f.Path, message)
}

// isTagged looks at the source, since the parser drops a ! that stands alone. That
// would turn "! exists(...)" into its opposite.
func (f *File) isTagged(n *yaml.Node) bool {
	line := []rune(f.lines[min(n.Line, len(f.lines))-1])
	return n.Style&yaml.TaggedStyle != 0 || tag.MatchString(string(line[min(n.Column-1, len(line)):]))
}
