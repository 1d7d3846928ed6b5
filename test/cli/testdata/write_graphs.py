"""Writes some graphs in each text format of NetworkX, igraph and Graphviz, into a folder."""
import json
import subprocess
import sys

import igraph
import networkx as nx

graphs = {
    "numbers": nx.petersen_graph(),
    "words": nx.Graph([("start", "end"), ("end", "u"), ("u", "v"), ("v", "start"), ("v", "Zürich")]),
    "spaces": nx.Graph([("New York", "Los Angeles"), ("Los Angeles", "Washington, DC"), ("Washington, DC", "Boston")]),
    "tuples": nx.grid_2d_graph(2, 3),
    "directed": nx.DiGraph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 2), (3, 4)]),
}


def write(name, graph, writer, numbered=False):
    path = f"{sys.argv[1]}/{name}"
    try:
        writer(path)
    except (nx.NetworkXException, TypeError, ValueError, igraph.InternalError):
        return  # the library cannot write this graph so
    graph = nx.convert_node_labels_to_integers(graph) if numbered else graph
    with open(path + ".want", "w", encoding="utf-8") as out:
        out.write("\n".join(f"{a}\t{b}" for a, b in graph.to_directed().edges))


def as_json(data):
    def writer(path):
        with open(path, "w", encoding="utf-8") as out:
            json.dump(data(), out)
    return writer


for kind, g in graphs.items():
    nx.set_edge_attributes(g, 2.5, "weight")
    for form in "adjlist multiline_adjlist edgelist weighted_edgelist gml graphml gexf pajek graph6 sparse6".split():
        write(f"{kind}-nx.{form}", g, lambda path: getattr(nx, "write_" + form)(g, path))
    write(f"{kind}-nx.bare", g, lambda path: nx.write_edgelist(g, path, data=False))
    write(f"{kind}-nx.tsv", g, lambda path: nx.write_edgelist(g, path, delimiter="\t"))
    write(f"{kind}-nx.dot", g, lambda path: nx.nx_pydot.write_dot(g, path))
    for form in "node_link", "adjacency", "cytoscape":
        write(f"{kind}-nx.{form}.json", g, as_json(lambda: getattr(nx, form + "_data")(g)))
    for form in "canon dot xdot plain plain-ext json dot_json svg".split():
        write(f"{kind}-gv.{form}", g, lambda path: subprocess.run(["dot", "-T" + form, "-o", path, f"{sys.argv[1]}/{kind}-nx.dot"], check=True))

    ig = igraph.Graph([(list(g).index(a), list(g).index(b)) for a, b in g.edges], directed=g.is_directed())
    ig.vs["name"], ig.es["weight"] = [str(node) for node in g], 2.5
    for form in "adjacency edgelist ncol lgl gml graphml dot pajek leda".split():
        write(f"{kind}-ig.{form}", g, lambda path: ig.write(path, format=form), numbered=form in ("adjacency", "edgelist"))
    write(f"{kind}-ig.dimacs", g, lambda path: ig.write_dimacs(path, 0, 1, capacity=[1] * ig.ecount()))
