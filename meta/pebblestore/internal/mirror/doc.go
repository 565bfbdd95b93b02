// Package mirror is the file system beneath pebble. It keeps one flat folder
// of append-only files on m+1 drives, checks every byte that it reads, and
// hides the failure of a drive.
//
// pebble exits the process when a log write fails, so no write here fails. One
// that cannot be made durable on enough mirrors waits until it can, and the
// file system is stalled meanwhile (see FS.Stalled). The one exception is a
// compaction that has no room, which pebble tries again.
//
// # Layout
//
// Each drive has a folder meta/, which holds:
//
//	epoch      the epoch record, on every drive
//	epoch.new  the next record, before it is renamed into place
//	reserve    ballast without content, given up when the drive is full
//	m-TOKEN/   a mirror; TOKEN is random, and new each time a drive is filled
//
// pebble's file NAME is stored in a mirror as NAME.GENERATION.NONCE. TOKEN,
// GENERATION and NONCE are 64-bit numbers in 16 lower-case hexadecimal digits.
// The generation is the epoch times 2^32 plus a count of files created; of two
// files with one NAME, the higher generation is the real one. The nonce is
// random. A recycled log gets a new one, which voids its old frames.
//
// # Frames
//
// A file is a sequence of frames. Integers are little-endian.
//
//	0   8  xxhash64 of the rest of the frame, seeded with nonce + position
//	8   4  position (the frame's offset in the file), low 32 bits
//	12  2  payload length, at most 4080
//	14  2  flags; bit 0: all earlier frames were durable when this was written
//	16     payload
//
// In a table (NAME ends in .sst or .blob) all frames but the last are full, so
// frame i is at 4096*i. Every other file is a log: a sync ends a frame early,
// and closing adds an empty one. A log ends where no mirror has a valid frame;
// zeros or void frames may follow. If a valid frame with bit 0 set lies beyond
// that place, the log is damaged, not torn, and cannot be opened.
//
// # Epoch record
//
//	0   8  "PSTKMETA"
//	8   4  format version, 1; a reader refuses a higher one
//	12  4  number of members, n
//	16  8  promise: the highest epoch number that anyone has claimed
//	24  8  epoch; 0 before the first stamp
//	32     n times: 16 bytes of drive UUID, 8 bytes of TOKEN
//	end 8  xxhash64 of all that precedes, seed 0
//
// Every version keeps the first 12 bytes and the final checksum. The record
// with the highest epoch among the drives present names the current mirrors.
//
// A stamp takes two rounds over all drives, and each must succeed on m+1. The
// first raises the promise, and the second writes that number as the epoch,
// with the new members. With at most m drives missing, a later start sees the
// promise and claims a higher number. So no two records share an epoch, and a
// stamp that was cut short never outranks a later one. Every start and every
// change of drives or members is stamped before another write completes.
package mirror
