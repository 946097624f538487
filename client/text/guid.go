package text

import (
	"encoding/hex"
	"fmt"
)

// GUID identifies a primitive. The zero GUID stands for null.
type GUID [16]byte

// ParseGUID reads 32 hexadecimal digits.
func ParseGUID(s string) (GUID, error) {
	b, err := hex.DecodeString(s)
	if err != nil || len(b) != len(GUID{}) {
		return GUID{}, fmt.Errorf("%.40q is not a GUID, which has 32 hexadecimal digits", s)
	}
	return GUID(b), nil
}

func (g GUID) String() string { return hex.EncodeToString(g[:]) }
