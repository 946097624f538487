package vertex

import (
	"context"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"runtime"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
)

// hashFormat is the stored form of a hash: the number of rounds, the salt and the derived key.
const hashFormat = "pbkdf2-sha256 %d %s %s"

// hashRounds is a variable so that tests can lower it.
var hashRounds = 600_000

// A hasher hashes and verifies passwords, which is slow. A client sends its password with
// every request, so the hasher caches the result of each verification. The cache keys are
// digests under a random pepper, and are useless outside this process.
type hasher struct {
	rounds   int
	limiter  *semaphore.Weighted // keeps password guessing from using every processor
	pepper   []byte
	verdicts *lru.Cache[string, bool]
}

func newHasher() *hasher {
	verdicts, _ := lru.New[string, bool](10_000) // New fails only for a size below one.
	limiter := semaphore.NewWeighted(int64(max(1, runtime.GOMAXPROCS(0)/2)))
	return &hasher{rounds: hashRounds, limiter: limiter, pepper: []byte(rand.Text()), verdicts: verdicts}
}

func (h *hasher) derive(ctx context.Context, password, salt string, rounds int) (string, error) {
	if err := h.limiter.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer h.limiter.Release(1)
	derived, err := pbkdf2.Key(sha256.New, password, []byte(salt), rounds, sha256.Size)
	return fmt.Sprintf(hashFormat, rounds, salt, base64.RawStdEncoding.EncodeToString(derived)), err
}

// verify reports whether a password matches a hash. If the hash is empty or malformed, it
// still derives a key, so that its timing does not reveal which users exist.
func (h *hasher) verify(ctx context.Context, password, hash string) (bool, error) {
	var rounds int
	var salt, derived string
	if _, err := fmt.Sscanf(hash, hashFormat, &rounds, &salt, &derived); err != nil {
		rounds, salt = h.rounds, rand.Text()
	}
	again, err := h.derive(ctx, password, salt, rounds)
	return err == nil && hmac.Equal([]byte(again), []byte(hash)), err
}

func (h *hasher) digest(c credentials, hash string) string {
	mac := hmac.New(sha256.New, h.pepper)
	fmt.Fprintf(mac, "%q%q%q", c.username, c.password, hash)
	return string(mac.Sum(nil))
}

type credentials struct{ username, password string }

// secrets holds the passwords of one request, and the results of hashing them. An attempt
// never hashes. It adds the work to pending, and the next attempt finds the result.
type secrets struct {
	credentials // from the request's cookies
	hasher      *hasher
	verdicts    map[string]bool // whether the login's password matches, by hash
	hashes      map[credentials]string
	pending     []func(context.Context) error
}

// newSecrets reads the login from a request's cookies. It parses them itself, because net/http
// drops a value that has a quote, a backslash or a non-ASCII character, and clients send such
// values unescaped.
func newSecrets(h *hasher, header http.Header) *secrets {
	s := &secrets{hasher: h, verdicts: map[string]bool{}, hashes: map[credentials]string{}}
	for _, line := range header.Values("Cookie") {
		for cookie := range strings.SplitSeq(line, ";") {
			name, value, _ := strings.Cut(strings.TrimSpace(cookie), "=")
			switch name {
			case "username":
				s.username = value
			case "password":
				s.password = value
			}
		}
	}
	return s
}

// matches reports whether the login's password matches a hash. If that is not known yet, it
// queues the verification and returns errRetry.
func (s *secrets) matches(hash string) (bool, error) {
	if verdict, known := s.verdicts[hash]; known {
		return verdict, nil
	}
	digest := s.hasher.digest(s.credentials, hash)
	if verdict, known := s.hasher.verdicts.Get(digest); known {
		return verdict, nil
	}
	s.pending = append(s.pending, func(ctx context.Context) (err error) {
		s.verdicts[hash], err = s.hasher.verify(ctx, s.password, hash)
		if err == nil {
			s.hasher.verdicts.Add(digest, s.verdicts[hash])
		}
		return err
	})
	return false, errRetry
}

// hash returns the hash of a new password. If the hash has not been computed yet, it queues
// the work and returns "". The attempt carries on, so that a single retry covers all new
// passwords.
func (s *secrets) hash(username, password string) string {
	c := credentials{username, password}
	if _, asked := s.hashes[c]; !asked {
		s.hashes[c] = ""
		s.pending = append(s.pending, func(ctx context.Context) (err error) {
			s.hashes[c], err = s.hasher.derive(ctx, password, rand.Text(), s.hasher.rounds)
			return err
		})
	}
	return s.hashes[c]
}

func (s *secrets) hasPending() bool { return len(s.pending) > 0 }

// runPending does the hashing that an attempt has queued.
func (s *secrets) runPending(ctx context.Context) error {
	for ; s.hasPending(); s.pending = s.pending[1:] {
		if err := s.pending[0](ctx); err != nil {
			return err
		}
	}
	return nil
}
