package access

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/internal/verdict"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
)

// A judge is a viewer as a verdict.Judge. Its questions are of two kinds: whether a read clause
// holds for a path, and whether a branch has a witness.
type judge struct{ viewer *Viewer }

// witnessRule is the rule of the question whether a branch has a witness. The other rules are
// indexes into policy.readClauses.
const witnessRule = -1

// JudgeFor is for package live, which passes the viewer that it has been given. The result is nil
// if that is not v but a type that embeds v, since such a type may have its own Read.
func (v *Viewer) JudgeFor(given any) verdict.Judge {
	if given != any(v) {
		return nil
	}
	return judge{v}
}

func (j judge) Rules() string {
	if j.viewer.unrestricted {
		return ""
	}
	return string(j.viewer.fingerprint)
}

func (j judge) Claims(rule int) string {
	v := j.viewer
	if rule == witnessRule {
		return v.key
	}
	encoded, err := claims.Encode(claims.Select(v.portable, v.readClauses[rule].claimsUsed()))
	if err != nil {
		return v.key
	}
	return string(encoded) + " " + v.via
}

func (j judge) Decide(ctx context.Context, view *cache.View, q verdict.Question) (holds bool, inputs *graph.Graph, err error) {
	v := j.viewer
	if q.Rule == witnessRule {
		return j.findWitness(ctx, view, q)
	}
	check, inputs := v.newRecordingCheck(ctx, view)
	holds = v.decide(v.readClauses[q.Rule], q.Path, check.root, tree.Node{})
	return holds, inputs, check.failure()
}

func (j judge) findWitness(ctx context.Context, view *cache.View, q verdict.Question) (found bool, inputs *graph.Graph, err error) {
	v := j.viewer
	check, inputs := v.newRecordingCheck(ctx, view)
	found = check.findWitness(v.reading.start().at(q.Path), q.Hint)
	witness := check.scannedWitness
	if witness == nil || check.failure() != nil {
		return found, inputs, check.failure()
	}
	// The verdict stands for as long as this witness is visible, whatever happens to the rows that
	// the scan has passed. Judging the witness again records only its own inputs.
	check, inputs = v.newRecordingCheck(ctx, view)
	found = check.visible(v.reading.start().at(witness), check.root.Get(witness...).Look(), nil)
	return found, inputs, check.failure()
}

func (j judge) Read(ctx context.Context, view *cache.View, q query.Query, ask verdict.Ask) (answer, inputs *graph.Graph, err error) {
	return j.viewer.read(ctx, view, q, ask)
}
