package runfolder

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Public is what the eavesdropper has of a run, beside the capture.
type Public struct {
	*netfile.File
	Facts    *public.Facts
	Strategy law.Strategy
}

// Open reads it.
func Open(dir string) (p Public, err error) {
	if p.Facts, err = Read[public.Facts](dir, PublicFile); errors.Is(err, fs.ErrNotExist) {
		return p, fmt.Errorf("%s has no %s; give a folder that veilhop run or simulate wrote", dir, PublicFile)
	} else if err != nil {
		return p, err
	}
	if p.File, err = netfile.Load(filepath.Join(dir, NetworkFile)); err != nil {
		return p, err
	}
	if p.Strategy, err = p.Facts.Resolve(p.Network); err != nil {
		return p, fmt.Errorf("%s: %w", filepath.Join(dir, PublicFile), err)
	}
	if !public.HasInside(p.Network) {
		return p, nil
	}
	inside, err := Read[public.Insides](dir, InsideFile)
	switch {
	case errors.Is(err, fs.ErrNotExist) && p.Edited():
		return p, fmt.Errorf("%s was changed after the run, and now has corrupt nodes or marks that did not run, or known: false; put the original back", filepath.Join(dir, NetworkFile))
	case err != nil:
		return p, err
	case len(inside.Sessions) < len(p.Facts.Windows):
		return p, fmt.Errorf("%s has fewer sessions than %s", filepath.Join(dir, InsideFile), PublicFile)
	}
	for i := range inside.Sessions {
		if err := inside.Sessions[i].Check(p.Network); err != nil {
			return p, fmt.Errorf("%s: session %d: %w", filepath.Join(dir, InsideFile), i+1, err)
		}
	}
	p.Facts.Inside = inside.Sessions
	return p, nil
}

// Law returns that of the run's sessions and their looks.
func (p Public) Law() law.Law { return law.New(p.Network, p.Strategy) }

// Edited reports whether the network file is known not to be the one that ran.
func (p Public) Edited() bool {
	return p.Facts.Network != "" && p.Facts.Network != public.Digest(p.Source)
}

// Reveal reads the truth. It allows for a run that was killed between writing that and the facts.
func (p Public) Reveal(dir string) ([]topology.Draw, error) {
	secret, err := Read[Truth](dir, TruthFile)
	if err != nil {
		return nil, err
	}
	draws, err := secret.Resolve(p.Network)
	if n := len(p.Facts.Windows); err == nil && len(draws) < n {
		err = fmt.Errorf("it has %d sessions, and %s has %d", len(draws), PublicFile, n)
	}
	if err == nil && p.Strategy.IsOwnCover(p.Prior) {
		err = CheckOptions(draws, p.Strategy)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, TruthFile), err)
	}
	return draws[:len(p.Facts.Windows)], nil
}
