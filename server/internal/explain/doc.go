// Package explain shows how the access rules treat one user's query or write.
//
// [Run] makes the request on the code path that serves clients, with a viewer that traces
// its decisions, so an explanation cannot differ from what a client gets. A write is
// undone afterwards. An [Explanation] shows hidden data, and is for admins only.
package explain
