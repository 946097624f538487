// Package testhook lets the tests in package integration reach unexported parts of a
// client. Package client sets the functions when it is initialized, and they never
// change afterwards.
//
// Each function takes a *client.Client. The parameter's type is any because package
// client imports this package.
package testhook
