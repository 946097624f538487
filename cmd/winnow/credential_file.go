package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"

	"golang.org/x/text/transform"

	"github.com/winnow-sync/winnow/query/jsonform/bom"
)

// readCredential returns the text of the file that a flag names, without a byte-order mark,
// carriage returns or surrounding space. Its errors do not quote the file's name, because the
// user may have given the credential itself by mistake.
func readCredential(flag, name string) ([]byte, error) {
	content, err := os.ReadFile(name)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		err = failure.Err
	}
	if err == nil {
		content, _, err = transform.Bytes(bom.Decoder(), content)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the file that %s names: %w", flag, err)
	}
	content = bytes.TrimSpace(bytes.ReplaceAll(content, []byte("\r\n"), []byte("\n")))
	if len(content) == 0 {
		return nil, fmt.Errorf("the file that %s names is empty", flag)
	}
	return content, nil
}

// readToken returns the one token in the file that a flag names.
func readToken(flag, name string) (string, error) {
	content, err := readCredential(flag, name)
	if err != nil {
		return "", err
	}
	token := bareToken(string(content))
	if strings.ContainsFunc(token, unicode.IsControl) {
		return "", fmt.Errorf("the file that %s names must hold only the token, on one line", flag)
	}
	return token, nil
}
