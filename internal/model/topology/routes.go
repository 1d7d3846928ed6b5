package topology

import "slices"

// Routes are the paths with the fewest hops from one node. Among those, the neighbour that is listed first wins.
type Routes struct {
	Root    ID
	Reached Set
	parent  []ID
}

// RoutesFrom searches the graph breadth first.
func (g *Graph) RoutesFrom(root ID) *Routes {
	routes := &Routes{Root: root, Reached: SetOf(root), parent: make([]ID, len(g.Nodes))}
	for queue := []ID{root}; len(queue) > 0; queue = queue[1:] {
		for _, next := range g.Nodes[queue[0]].Neighbours {
			if routes.Reached.Has(next) {
				continue
			}
			routes.Reached.Add(next)
			routes.parent[next] = queue[0]
			queue = append(queue, next)
		}
	}
	return routes
}

// To returns the path to a node that was reached.
func (r *Routes) To(id ID) Path {
	path := Path{id}
	for id != r.Root {
		id = r.parent[id]
		path = append(path, id)
	}
	slices.Reverse(path)
	return path
}
