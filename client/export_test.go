package client

// Save saves the cache now, rather than when its time comes.
func (c *Client) Save() error { return c.save() }

// AtEachFileStep has step called before each change to the file is committed, and
// after.
func AtEachFileStep(step func(name string)) DialOption {
	return func(c *Client) { c.fileStep = step }
}
