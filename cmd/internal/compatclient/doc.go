// Compatclient is a Go client with a file, which the tests in client/js/test/compat drive.
// It is built from both the released and the current sources, so it may use only released names.
//
//	compatclient ADDRESS FILE TOKEN QUERY
//
// It watches QUERY, and queues each line of its input as a write. The query and the writes
// are in their JSON forms. It prints a line of JSON for each result, queued write,
// refusal and change of state. At the end of its input it closes the client. An empty
// TOKEN means no user.
package main
