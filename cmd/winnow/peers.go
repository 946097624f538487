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

	token                         string
	tokenFile, secretFile, caFile string
}

func (f *peerFlags) declare(c *cobra.Command) {
	flags := c.Flags()
	o := &f.options
	flags.StringVar(&o.ReplicaOf, "replica-of", "", "follow the server with this text address")
	flags.StringVar(&o.NATS, "nats", "", "be a member of the cluster whose log is on these NATS servers, joined by commas")
	flags.StringVar(&o.Stream, "nats-stream", "winnow", "the name of the cluster's JetStream stream")
	flags.StringVar(&o.NATSCredentials, "nats-creds", "", "a file with the credentials for NATS")
	flags.StringVar(&o.Advertise, "advertise", "", "the text address at which other members reach this one (default: --text-listen)")
	flags.StringVar(&f.token, "peer-token", "", "an admin's token for other servers, good until it expires (default: minted with the peer secret, or the configuration's)")
	flags.StringVar(&f.tokenFile, "peer-token-file", "", "a file with such a token, which is read again for each connection")
	flags.StringVar(&f.secretFile, "peer-secret-file", "", "a file with a secret that all servers share, with which they admit each other")
	c.MarkFlagsMutuallyExclusive("peer-token", "peer-token-file")
	flags.StringVar(&f.caFile, "peer-ca", "", "a PEM file of the certificates to trust for other servers and NATS")
}

// addCredentials sets the secret and the token in o. It reads each file right away, so that a
// mistake keeps the server from starting.
func (f *peerFlags) addCredentials(o *cluster.Options) (err error) {
	if f.secretFile != "" {
		o.Secret, err = readCredential("--peer-secret-file", f.secretFile)
		if err != nil {
			return err
		}
	}
	if token := bareToken(f.token); token != "" {
		o.Token = func() (string, error) { return token, nil }
	}
	if f.tokenFile != "" {
		o.Token = func() (string, error) { return readToken("--peer-token-file", f.tokenFile) }
		_, err = o.Token()
	}
	return err
}

// clusterOptions returns the options that the flags stand for. textListener is nil if the
// server has none.
func (f *peerFlags) clusterOptions(textListener net.Listener, scheme string) (o cluster.Options, err error) {
	o = f.options
	if err := f.addCredentials(&o); err != nil {
		return o, err
	}
	o.TLS, err = loadCA(f.caFile)
	if err != nil || textListener == nil {
		return o, err
	}
	own := textListener.Addr().(*net.TCPAddr)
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
