package repo

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// InGUIDOrder reports whether the log is known to be in the order of its GUIDs,
// as it is unless a restore has brought in those of several databases.
func (v View) InGUIDOrder() (bool, error) {
	it, err := v.history.iterator(&pebble.IterOptions{LowerBound: []byte{foreignSpace}, UpperBound: []byte{foreignSpace + 1}})
	if err != nil {
		return false, err
	}
	return !it.First(), errors.Join(it.Error(), it.Close())
}
