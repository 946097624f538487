// Package peertoken makes and checks the tokens with which servers that share a secret
// identify each other on the text port.
//
// A peer token is a JSON Web Token that is signed with a key derived from the secret. It
// does not reveal the secret, and no check of users' tokens accepts it. An application that
// signs its users' tokens with the same secret cannot make one by choosing claims.
package peertoken
