package dataplane

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/dataplane/internal/remote"
)

type (
	// ILMQuestion asks what a policy does with an object.
	ILMQuestion = ilm.Question
	// ILMSupposition is an object that need not exist.
	ILMSupposition = ilm.Supposition
	// ILMPass is the state of ILM's background work for the drives or a cloud pool.
	ILMPass = ilm.Pass
	// CloudPool is a Cloud Storage Pool, without its secrets.
	CloudPool = ilm.CloudPool
	// CloudPoolConfig says where a Cloud Storage Pool is.
	CloudPoolConfig = remote.PoolConfig
)

// ReadILMPolicy returns a policy file's bytes, or so many that a node refuses them for their size.
func ReadILMPolicy(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, rules.MaxFileBytes+1))
}

// ReadCloudPool returns the settings in a JSON file, for an AdminClient.
func ReadCloudPool(path string) (config CloudPoolConfig, err error) {
	text, err := readText(path)
	if err != nil {
		return config, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&config); err != nil {
		return config, fmt.Errorf("%s: %w", path, err)
	}
	if len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0 {
		return config, fmt.Errorf("%s goes on after its JSON", path)
	}
	return config, nil
}
