// Package files is the area of the files that users write.
//
//   - text: decoding, however an editor saved the file
//   - table: rows, headers and numbers, however a tool or a person wrote them
//   - pcap: the IP packets of a capture, and compressed files
//   - recording: recorded traffic, as times, directions and sizes
//   - netfile: the network file
//   - graphfile: GraphML, GML, DOT and edge lists, turned into network files
//
// It may import model.
package files
