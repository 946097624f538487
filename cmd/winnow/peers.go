package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server/cluster"
)

// peerFlags make a server a replica, or a member of a cluster.
type peerFlags struct {
	options cluster.Options
	access  endpoint

	tokenFile, secretFile string
}

func (f *peerFlags) declare(c *cobra.Command) {
	flags, o := c.Flags(), &f.options
	flags.StringVar(&o.ReplicaOf, "replica-of", "", "follow the server with this text address")
	flags.StringVar(&o.NATS, "nats", "", "be a member of the cluster whose log is on these NATS servers, joined by commas")
	flags.StringVar(&o.Stream, "nats-stream", "winnow", "the name of the cluster's JetStream stream")
	flags.StringVar(&o.NATSCredentials, "nats-creds", "", "a file with the credentials for NATS")
	flags.StringVar(&o.Advertise, "advertise", "", "the text address at which other members reach this one (default: --text-listen)")
	flags.StringVar(&f.access.givenToken, "peer-token", "", "an admin's token for other servers, good until it expires (default: minted with the peer secret, or the configuration's)")
	flags.StringVar(&f.tokenFile, "peer-token-file", "", "a file with such a token, which is read again for each connection")
	flags.StringVar(&f.secretFile, "peer-secret-file", "", "a file with a secret that all servers share, with which they admit each other")
	c.MarkFlagsMutuallyExclusive("peer-token", "peer-token-file")
	flags.StringVar(&f.access.authority, "peer-ca", "", "a PEM file of the certificates to trust for other servers and NATS")
}

// addCredentials reads each file once, so that a mistake stops the start.
func (f *peerFlags) addCredentials(o *cluster.Options) (err error) {
	if f.secretFile != "" {
		o.Secret, err = readCredential("--peer-secret-file", f.secretFile)
		if err != nil {
			return err
		}
	}
	if token := f.access.token(); token != "" {
		o.Token = func() (string, error) { return token, nil }
	}
	if f.tokenFile != "" {
		o.Token = func() (string, error) { return readToken("--peer-token-file", f.tokenFile) }
		_, err = o.Token()
	}
	return err
}

// complete returns the options of a server with a text listener, which may be nil.
func (f *peerFlags) complete(batch net.Listener, scheme string) (o cluster.Options, err error) {
	o = f.options
	err = f.addCredentials(&o)
	if err != nil {
		return o, err
	}
	o.TLS, err = f.access.trust()
	if err != nil || batch == nil {
		return o, err
	}
	own := batch.Addr().(*net.TCPAddr)
	if strings.HasSuffix("://"+o.ReplicaOf, "://"+own.String()) {
		return o, errors.New("--replica-of names this server's own --text-listen; give it the master's, and this server another")
	}
	if o.Advertise != "" || o.NATS == "" {
		return o, nil
	}
	host := own.IP.String()
	if own.IP.IsUnspecified() {
		host, err = os.Hostname()
		if err != nil {
			return o, fmt.Errorf("%w; say where other members reach this one with --advertise", err)
		}
	}
	o.Advertise = scheme + net.JoinHostPort(host, fmt.Sprint(own.Port))
	return o, nil
}
