package cluster

import (
	"crypto/tls"
	"errors"
	"fmt"
)

// Options make a server a replica or a member of a cluster. The zero value is a single server.
type Options struct {
	// ReplicaOf is the text address of a master to follow.
	ReplicaOf string
	// NATS has the URLs of a NATS system, joined by commas, whose JetStream holds the
	// log of a cluster. Stream names that log, and is "winnow" if empty.
	NATS, Stream string
	// NATSCredentials is a file with a NATS user's JWT and seed.
	NATSCredentials string
	// Advertise is the text address at which a cluster's other members reach this one.
	Advertise string
	// Token returns an admin's token to present to other servers, or "" for none. It is called
	// for each connection, and a connection is made again when its token expires.
	Token func() (string, error)
	// Secret, of at least 32 bytes, admits the servers that share it to this one's text port,
	// however users' tokens are checked. Without Token, it identifies this server to them too.
	Secret []byte
	// TLS configures the connections to addresses that start with tls://.
	TLS *tls.Config
}

const minSecretBytes = 32

// Copies reports whether the server's folder is a copy of a log elsewhere.
func (o Options) Copies() bool { return o.ReplicaOf != "" || o.NATS != "" }

// Check returns an error if the options are invalid.
func (o Options) Check() error {
	switch {
	case len(o.Secret) > 0 && len(o.Secret) < minSecretBytes:
		return fmt.Errorf("the peer secret has %d bytes, and needs at least %d so that it cannot be guessed", len(o.Secret), minSecretBytes)
	case o.ReplicaOf != "" && o.NATS != "":
		return errors.New("a server is either a replica or a member of a cluster; a replica can follow a member")
	case o.NATS != "" && o.Advertise == "":
		return errors.New("a member of a cluster needs a text address, to which the others send writes")
	case o.NATS != "":
		return checkAddress(o.Advertise)
	case o.ReplicaOf != "":
		return checkAddress(o.ReplicaOf)
	}
	return nil
}
