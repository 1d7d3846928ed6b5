package clocks

import "github.com/veilhop/veilhop/internal/model/topology"

// An edge says by how much the clock of one channel is ahead of another's.
type edge struct {
	from, to topology.ID
	ahead    line
}

// A forest is that of Kruskal's algorithm. It knows each clock relative to the others of its tree.
type forest struct {
	ahead []line // by node
	// index holds, by node, its place in trees. A tree that has been joined to another is empty.
	index []int
	trees [][]topology.ID
}

func newForest(nodes int) *forest {
	f := &forest{ahead: make([]line, nodes)}
	for id := range nodes {
		f.index = append(f.index, id)
		f.trees = append(f.trees, []topology.ID{topology.ID(id)})
	}
	return f
}

func (f *forest) connects(a, b topology.ID) bool { return f.index[a] == f.index[b] }

// join ignores an edge within a tree, so the edges that are trusted most must come first.
func (f *forest) join(e edge) {
	kept, moved := f.index[e.from], f.index[e.to]
	if kept == moved {
		return
	}
	shift := f.ahead[e.from].plus(e.ahead).minus(f.ahead[e.to])
	for _, id := range f.trees[moved] {
		f.ahead[id] = f.ahead[id].plus(shift)
		f.index[id] = kept
	}
	f.trees[kept] = append(f.trees[kept], f.trees[moved]...)
	f.trees[moved] = nil
}
