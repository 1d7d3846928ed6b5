package settings

// A Sniffer is the configuration of sniffer record. Each key has a flag of the
// same name, which wins.
type Sniffer struct {
	Version   int    `yaml:"version"`
	Out       string `yaml:"out"`
	Listen    string `yaml:"listen"`
	Interface string `yaml:"interface"`
	Port      uint16 `yaml:"port"`
	Snap      int    `yaml:"snap"`
	MaxSize   string `yaml:"max_size"`
	Metrics   string `yaml:"metrics"`
}

// LoadSniffer reads a sniffer's file.
func LoadSniffer(path string) (*Sniffer, error) {
	s := &Sniffer{}
	if err := load(path, s); err != nil {
		return nil, err
	}
	if s.Out != "" {
		s.Out = beside(path, s.Out)
	}
	return s, nil
}
