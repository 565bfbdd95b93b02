package checksum

// maxLanes is the number of 32-bit words in an AVX-512 register.
const maxLanes = 16

// laneWords holds each of MD5's four state words for every lane.
type laneWords [4][maxLanes]uint32

// hashSlice advances 1 to maxLanes jobs by the same number of bytes, which it
// returns: sliceBytes, or less if one of them ends sooner.
func hashSlice(jobs []*laneJob) int {
	var words laneWords
	var inputs [maxLanes]*byte
	runBytes := sliceBytes
	for lane := range inputs {
		// An empty lane repeats the last job, from cache, and is then ignored.
		// That is as fast as masking it, and spares the kernel the masks.
		job := jobs[min(lane, len(jobs)-1)]
		runBytes = min(runBytes, len(job.blocks))
		inputs[lane] = &job.blocks[0]
		for i, word := range job.words {
			words[i][lane] = word
		}
	}
	md5Lanes(&words, &inputs, runBytes)
	for lane, job := range jobs {
		job.blocks = job.blocks[runBytes:]
		for i := range job.words {
			job.words[i] = words[i][lane]
		}
	}
	return runBytes
}
