package fec_test

import (
	"fmt"
	"log"
	"time"

	"github.com/veilhop/veilhop/pkg/fec"
)

// A block of three messages and two parity packets survives any two losses.
func Example() {
	now := time.Now()
	decoder, err := fec.NewDecoder(fec.DecoderConfig{Window: 64, MaxMessage: 1200, MaxWait: time.Second},
		func(number uint64, message []byte) { fmt.Println(number, string(message)) })
	if err != nil {
		log.Fatal(err)
	}
	sent := 0
	encoder, err := fec.NewEncoder(fec.EncoderConfig{Data: 3, Parity: func(int) int { return 2 }}, func(packet []byte) {
		if sent++; sent > 2 { // the first two are lost
			if err := decoder.Receive(now, packet); err != nil {
				log.Fatal(err)
			}
		}
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, message := range []string{"one", "two", "three"} {
		if err := encoder.Write(now, []byte(message)); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println("repaired:", decoder.Stats().Repaired)
	// Output:
	// 0 one
	// 1 two
	// 2 three
	// repaired: 2
}

// A timer closes the block of a slow stream, so a lone message gets parity too.
func ExampleEncoder_Tick() {
	config := fec.EncoderConfig{Data: 100, Parity: func(k int) int { return 2 + k/4 }, CloseAfter: 50 * time.Millisecond}
	packets := 0
	encoder, err := fec.NewEncoder(config, func([]byte) { packets++ })
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	fmt.Println(encoder.Write(now, []byte("hello")), packets)
	fmt.Println(encoder.Tick(now.Add(50*time.Millisecond)), packets)
	// Output:
	// <nil> 1
	// <nil> 3
}
