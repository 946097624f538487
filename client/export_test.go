package client

// Save saves the cache now, rather than when its time comes.
func (c *Client) Save() error { return c.save() }

// AtEachFileStep has step called before each change to the file is committed, and
// after.
func AtEachFileStep(step func(name string)) DialOption {
	return func(c *Client) { c.fileStep = step }
}

// NumberFrom makes the client go on as if it had made this many writes.
func (c *Client) NumberFrom(seq uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue.lastSeq = seq
}
