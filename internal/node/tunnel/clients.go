//go:build linux

package tunnel

// maxClients bounds the programs that use one tunnel at a time. The one that has
// been silent longest makes room.
const maxClients = 256

// clients is a table of the most recently used entries.
type clients[T any] struct {
	entries []client[T]
	clock   uint64
}

type client[T any] struct {
	id    uint16
	value T
	used  uint64
}

func (c *clients[T]) find(matches func(*client[T]) bool) *client[T] {
	for i := range c.entries {
		if entry := &c.entries[i]; matches(entry) {
			c.clock++
			entry.used = c.clock
			return entry
		}
	}
	return nil
}

// add returns the value that it pushed out, or the zero value.
func (c *clients[T]) add(id uint16, value T) (evicted T) {
	c.clock++
	entry := client[T]{id, value, c.clock}
	if len(c.entries) < maxClients {
		c.entries = append(c.entries, entry)
		return evicted
	}
	oldest := &c.entries[0]
	for i := range c.entries {
		if c.entries[i].used < oldest.used {
			oldest = &c.entries[i]
		}
	}
	evicted, *oldest = oldest.value, entry
	return evicted
}
