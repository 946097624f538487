// Compatclient is a Go client with a file, which the tests in client/js/test/compat drive.
// It is built from both the released and the current sources, so it may use only released names.
//
//	compatclient ADDRESS FILE TOKEN QUERY
//
// It watches the query and queues each line of its input as a write, both in their JSON
// forms. It prints a line of JSON for each result, queued write, refusal and change of
// state. At the end of its input it closes the client. An empty token means no user.
package main
