package repo

import (
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// InGUIDOrder reports whether the log is known to be in the order of its GUIDs. That is
// the case unless a restore has brought in GUIDs of several databases.
func (v View) InGUIDOrder() (bool, error) {
	it, err := v.history.iterator(&pebble.IterOptions{LowerBound: []byte{foreignSpace}, UpperBound: []byte{foreignSpace + 1}})
	if err != nil {
		return false, err
	}
	hasForeign := it.First()
	return !hasForeign, errors.Join(it.Error(), it.Close())
}

// Foreign returns, for each other database that has primitives in the log, the GUID
// after its highest.
func (v View) Foreign() (next []GUID, _ error) {
	it, err := v.history.iterator(&pebble.IterOptions{LowerBound: []byte{foreignSpace}, UpperBound: []byte{foreignSpace + 1}})
	if err != nil {
		return nil, err
	}
	for more := it.Last(); more; {
		highest := GUID(it.Key()[1:])
		if highest.Database() != v.database {
			next = append(next, NewGUID(highest.Database(), highest.Serial()+1))
		}
		// Clearing the serial gives the database's lowest key. The key before that belongs
		// to the previous database.
		clear(highest[8:])
		more = it.SeekLT(foreignKey(highest))
	}
	slices.Reverse(next)
	return next, errors.Join(it.Error(), it.Close())
}
