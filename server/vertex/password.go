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

// hashFormat has the rounds, the salt and the key.
const hashFormat = "pbkdf2-sha256 %d %s %s"

// hashRounds is lower in most tests.
var hashRounds = 600_000

// A hasher does the slow work on passwords. Cookies come with every request, so it
// remembers its verdicts, under digests that are worthless outside this process.
type hasher struct {
	rounds   int
	turns    *semaphore.Weighted // so that guessing leaves processors for other work
	pepper   []byte
	verdicts *lru.Cache[string, bool]
}

func newHasher() *hasher {
	verdicts, _ := lru.New[string, bool](10_000) // it fails only for a size below one
	turns := semaphore.NewWeighted(int64(max(1, runtime.GOMAXPROCS(0)/2)))
	return &hasher{rounds: hashRounds, turns: turns, pepper: []byte(rand.Text()), verdicts: verdicts}
}

func (h *hasher) derive(ctx context.Context, password, salt string, rounds int) (string, error) {
	if err := h.turns.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer h.turns.Release(1)
	derived, err := pbkdf2.Key(sha256.New, password, []byte(salt), rounds, sha256.Size)
	return fmt.Sprintf(hashFormat, rounds, salt, base64.RawStdEncoding.EncodeToString(derived)), err
}

// verify takes as long for a user who has no hash.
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

// secrets are the passwords of one request. An attempt only asks for slow work, and
// the next finds it done.
type secrets struct {
	credentials // of the login
	hasher      *hasher
	verdicts    map[string]bool // on the login, by hash
	hashes      map[credentials]string
	wanted      []func(context.Context) error
}

// newSecrets reads the cookies itself, since net/http drops a value that has a quote, a
// backslash or more than ASCII, and clients send those as they are.
func newSecrets(h *hasher, header http.Header) *secrets {
	s := &secrets{hasher: h, verdicts: map[string]bool{}, hashes: map[credentials]string{}}
	for _, line := range header.Values("Cookie") {
		for cookie := range strings.SplitSeq(line, ";") {
			switch name, value, _ := strings.Cut(strings.TrimSpace(cookie), "="); name {
			case "username":
				s.username = value
			case "password":
				s.password = value
			}
		}
	}
	return s
}

// matches reports whether the login's password has a hash, or returns errAgain.
func (s *secrets) matches(hash string) (bool, error) {
	if verdict, known := s.verdicts[hash]; known {
		return verdict, nil
	}
	digest := s.hasher.digest(s.credentials, hash)
	if verdict, known := s.hasher.verdicts.Get(digest); known {
		return verdict, nil
	}
	s.wanted = append(s.wanted, func(ctx context.Context) (err error) {
		s.verdicts[hash], err = s.hasher.verify(ctx, s.password, hash)
		if err == nil {
			s.hasher.verdicts.Add(digest, s.verdicts[hash])
		}
		return err
	})
	return false, errAgain
}

// hash returns that of a new password. If it is not made yet, the attempt goes on with
// an empty one, to find all that it lacks.
func (s *secrets) hash(username, password string) string {
	c := credentials{username, password}
	if _, asked := s.hashes[c]; !asked {
		s.hashes[c] = ""
		s.wanted = append(s.wanted, func(ctx context.Context) (err error) {
			s.hashes[c], err = s.hasher.derive(ctx, password, rand.Text(), s.hasher.rounds)
			return err
		})
	}
	return s.hashes[c]
}

func (s *secrets) lacking() bool { return len(s.wanted) > 0 }

// prepare does the work that an attempt has asked for.
func (s *secrets) prepare(ctx context.Context) error {
	for ; s.lacking(); s.wanted = s.wanted[1:] {
		if err := s.wanted[0](ctx); err != nil {
			return err
		}
	}
	return nil
}
