#!/usr/bin/env perl
# A mechanism that is not Python: the number of rows above 1/2, with two-sided geometric noise at ε = $ARGV[0].
use strict;
use warnings;
use JSON::PP;

my $epsilon = shift // 1;
$| = 1;    # Without this, the answer would wait in a buffer.

sub geometric { int(-log(1 - rand) / $epsilon) }

while (my $line = <STDIN>) {
    my $request = decode_json($line);
    srand($request->{seed});
    my $count = grep { $_ > 0.5 } @{ $request->{data} };
    my @outputs = map { $count + geometric() - geometric() } 1 .. $request->{size};
    print encode_json({ outputs => \@outputs }), "\n";
}
