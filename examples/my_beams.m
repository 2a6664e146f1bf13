% Beams made in MATLAB or Octave on a run's exported draws: users pick in order of strength.
load('draws.mat', 'channels', 'codebook', 'snr_db', 'draw_check');
[draws, subcarriers, users, antennas] = size(channels);
s = 10^(snr_db(1) / 10) / subcarriers;

beams = zeros(draws, users);  % [draw, rf_chain]
for d = 1:draws
    h = reshape(double(channels(d, :, :, :)), subcarriers * users, antennas);
    rates = reshape(log2(1 + s * abs(h * codebook).^2), subcarriers, users, []);
    scores = reshape(mean(rates, 1), users, []);
    [~, order] = sort(max(scores, [], 2), 'descend');
    for u = order'
        [~, beams(d, u)] = max(scores(u, :));
        scores(:, beams(d, u)) = -1;  % taken
    end
end
save('beams.mat', 'beams', 'draw_check', '-v7');  % draw_check lets mmhp refuse other draws
